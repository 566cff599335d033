"""Random models, independent references for them, and the verdict on each."""
