"""From files, folders, idle loads and fixtures to one measurement."""
