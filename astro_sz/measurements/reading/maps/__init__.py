"""Other people's FITS images and HEALPix maps, brought to one grid.

A file's arrays (`_fits_file`) are understood by their headers and names, and become one
`InputMap` for each band (`_inputs`), whose pixels are not yet read. `_reader` chooses a grid
(`_grids`) and has each band put on it (`_regrid`). All that is known of single pipelines is
in `_pipelines`.
"""
