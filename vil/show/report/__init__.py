"""Self-contained HTML reports, rebuilt from stored records. Its modules load Matplotlib."""
