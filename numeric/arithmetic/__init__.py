"""The thin layer that lets one solver run on float64 and on balls."""
