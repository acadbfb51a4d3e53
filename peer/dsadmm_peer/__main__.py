from dsadmm_peer.main import main

main()
