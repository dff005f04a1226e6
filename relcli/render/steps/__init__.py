"""The working of each method: one module a method, each with `parts(view, result)`."""
