"""Reading people's files: catalogues, tables, settings and rasters."""
