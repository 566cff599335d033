"""Model files, tables and HDF5."""
