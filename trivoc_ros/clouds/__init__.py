"""One cloud made ready: thinned, with normals, descriptors and what its sensor saw."""
