"""From text and files to the tables that models are built from."""
