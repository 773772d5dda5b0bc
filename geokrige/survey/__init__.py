"""From a table to clean samples, and what is doubtful in them.

Start at `cleaning.prepare`, which turns a GeoDataFrame into `samples.Samples`. It draws on:

- `survey_table`, for the survey on its way, and `slips` for the checks that are made of it;
- `geometry`, `levels` and `dates`, for the space that the samples lie in;
- `kinds`, `class_columns` and `soil_texture`, for surveys of counts, classes, parts or directions;
- `non_detects`, `suspects` and `value_codes`, for rows that are not plain measurements;
- `long_tables` and `unlike_groups`, for rows of unlike things, and `levelling` for their offsets;
- `column_roles`, `identifiers` and `units`, for what the names of columns say;
- `repeats`, for samples at one place;
- `reading_notes`, for what `read_points` learned of the table.

`limits` and `spacing` describe samples that are clean already.
"""
