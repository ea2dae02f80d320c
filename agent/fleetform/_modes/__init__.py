"""Finding modal features, with their noise, in an FRF. Judging them is the job of `_form`."""
