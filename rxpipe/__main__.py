from rxpipe.cli import main

main()
