# Puts mc-game on the PATH of a colcon workspace.
_colcon_prepend_unique_value PATH "$COLCON_CURRENT_PREFIX/lib/mc_game_ros"
