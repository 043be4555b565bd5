"""Every reader: of tables, workbooks, meshes and images."""
