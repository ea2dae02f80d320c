"""The three forms of Dardeno et al. (2022)."""
