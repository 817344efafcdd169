#!/bin/sh
# The arguments are Bunker's, with or without the program's name, unless they start with a shell, mc or a path.
case "$1" in
  bunker | minio) shift ;;
  sh | bash | mc | /*) exec "$@" ;;
esac
exec bunker "$@"
