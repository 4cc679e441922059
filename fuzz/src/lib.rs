//! Fuzz targets, and seeded property tests on the same drivers.
