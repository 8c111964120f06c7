"""Observations in netCDF: points, stations, or a gridded field with a time axis."""

from pardas.io.observations.reader import is_netcdf, netcdf_parts, read_netcdf

__all__ = ["is_netcdf", "netcdf_parts", "read_netcdf"]
