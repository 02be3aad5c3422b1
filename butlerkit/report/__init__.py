"""Results for people: sentences, tables, plots, files and the HTML report."""
