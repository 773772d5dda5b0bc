"""Many maps from one job file.

`job` reads the file and plans `tasks`: one for each value in each of the `groups`. A task has a
fingerprint, which is a hash of all that its map depends on, and the `side_outputs` that go beside
the map. `run` makes the maps that lack a file or whose fingerprint has changed, and stores their
`doubts` in them. `summary_tables` lists how each went, and `index_page` shows it with `thumbnails`.

With `regions`, which `region_layer` reads, each has a task of its own samples and those in its
`margins`, and `mosaics` joins their maps, with `pooled_scores`. `region_outputs` shares out the
side outputs, and `region_tables` cuts and joins the tables among them.
"""
