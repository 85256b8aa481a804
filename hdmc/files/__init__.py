"""Files that users bring or take away: text, tables, panels, matrices and published figures."""
