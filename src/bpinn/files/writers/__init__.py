"""Files that bpinn writes."""
