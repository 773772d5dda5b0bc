"""Finding a method by the name that a command, a job or a saved model gives it."""

import re
from pkgutil import resolve_name

from geokrige import arguments
from geokrige.model.method import Method
from geokrige.options.declaration import Option
from geokrige.options.of_methods import AUTOMATIC_METHODS, METHOD_OPTIONS, options_of_any_method

#: The method of a command or a job that names none.
DEFAULT_METHOD = "kriging"
#: Other spellings of methods' names, in lower case and with no separators.
_ALIASES = {"idw": "inverse_distance", "autokriging": "auto"}


def method_name(spelling: object) -> str:
    """A method's key in `METHOD_OPTIONS`, from a name in any case and with any separators."""
    names = {name.replace("_", ""): name for name in METHOD_OPTIONS} | _ALIASES
    squeezed = re.sub(r"[-_ ]", "", str(spelling).lower())
    if squeezed in names:
        return names[squeezed]
    return arguments.choice("method", spelling, METHOD_OPTIONS)  # which explains the mistake


def method_class(spelling: object) -> type[Method]:
    """A method by its name. Only that method is imported."""
    options_class = METHOD_OPTIONS[method_name(spelling)]
    class_name = options_class.__name__.removesuffix("Options")
    return resolve_name(f"geokrige:{class_name}")


def options_taken_by(spelling: object) -> dict[str, Option]:
    """A method's options. "auto" takes those of every method that it may stand for."""
    name = method_name(spelling)
    return options_of_any_method(AUTOMATIC_METHODS if name == "auto" else [name])


def saved_method_class(class_name: str) -> type[Method]:
    """A method by its class's name. Any class but the package's own methods raises KeyError."""
    names = {options_class.__name__: name for name, options_class in METHOD_OPTIONS.items()}
    return method_class(names[f"{class_name}Options"])
