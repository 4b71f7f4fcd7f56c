from alf_ray._cli.main import main

main()
