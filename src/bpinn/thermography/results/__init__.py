"""What users get from posteriors: images, the record and the page."""
