//! RodentStore's storage algebra: a table's physical layout as one line of text.
