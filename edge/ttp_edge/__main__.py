from ttp_edge.cli import main

main()
