"""Sharper origins than detection gives: picks, absolute location from them, and double differences."""
