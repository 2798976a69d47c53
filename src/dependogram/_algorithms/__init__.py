"""From columns to statistics: ranks, margins, and the algorithms that sum over them."""
