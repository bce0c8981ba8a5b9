"""What the page asks the server for: tables of lines, buses and alerts, sent as changes."""
