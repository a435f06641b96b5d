"""Study and settings files, as typed and checked objects."""
