"""The names of the graph's two node sets."""

USER, ITEM = "user", "item"
NODE_SETS = (USER, ITEM)
OTHER = {USER: ITEM, ITEM: USER}
