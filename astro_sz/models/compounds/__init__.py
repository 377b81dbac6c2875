"""Any compound sky as a fast function: the tree, foreign components and ties."""
