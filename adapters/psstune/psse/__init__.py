"""PSS/E's file formats, as records. It knows no models."""
