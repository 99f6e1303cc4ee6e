"""What the columns of a plain table mean: from its titles, its cells, the site and the user's options."""
