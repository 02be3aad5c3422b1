"""Trade Butler-matrix hardware against cluster size."""
