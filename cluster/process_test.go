package cluster_test

import (
	"io"
	"log"
	"os"

	"github.com/nats-io/nats-server/v2/server"
)

// serveVariable names a configuration file, and makes the test binary a server.
const serveVariable = "BROADCAST_TEST_SERVE"

// serve runs a server until its standard input ends, as it does with the parent.
func serve(config string) {
	opts, err := server.ProcessConfigFile(config)
	if err != nil {
		log.Fatal(err)
	}
	srv, err := server.NewServer(opts)
	if err != nil {
		log.Fatal(err)
	}
	srv.ConfigureLogger()
	srv.Start()
	io.Copy(io.Discard, os.Stdin)
	os.Exit(0)
}
