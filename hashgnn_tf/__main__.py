from hashgnn_tf.cli.main import main

main()
