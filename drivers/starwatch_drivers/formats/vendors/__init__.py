"""One module for each maker's or app's tables, which recognises them and states their facts."""
