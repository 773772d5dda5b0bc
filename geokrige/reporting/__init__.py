"""The client's report.

`document` assembles the page. It opens with the `map_pictures`, the `area_estimates` for the
`study_area`, and the `reliability` of the map. The `district_tables` follow, and then the
`evidence`. `exhibits` and `estimate_tables` make its pictures and tables, and `plain_language`
words its numbers and names. The `terms` hold what differs between kinds of survey. A *cube* is a
map at several depths or times, and a *flat* map has one or none.

A package named `report` would take the place of the function `geokrige.report` once imported.
"""
