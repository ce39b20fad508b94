"""`dmrelay live`: a link that follows its receiver, and a page that shows it."""
