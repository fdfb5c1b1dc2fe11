"""From a logical circuit to a chip's own: placement, routing and native gates."""
