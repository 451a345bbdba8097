from rsdist.cli import main

main()
