#!/bin/sh
# Written by `rxpipe wireshark --install`.
# Wireshark asks its questions at every start, so they are answered here, without Python.

for word; do
  case $word in
  --capture) exec @PYTHON@ -P -m rxpipe.wireshark.capture "$@" ;;
@ANSWERS@
  esac
done
