"""The parts of a saved model, each written and read in one file. The manual has the format.

`Model.save` puts the parts together, and `geokrige.load` takes them apart. A file may come from
anyone, so the readers check what they read. They raise a plain ValueError for a damaged record,
which `model_file.report_as_damage` turns into an error about the file.
"""
