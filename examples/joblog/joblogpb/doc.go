// Package joblogpb is the gRPC API of joblog, generated from joblog.proto.
//
// To regenerate it, install protoc and run these commands in this directory:
//
//	go install google.golang.org/protobuf/cmd/protoc-gen-go@v1.36.12
//	go install google.golang.org/grpc/cmd/protoc-gen-go-grpc@v1.6.2
//	go generate
package joblogpb

//go:generate protoc --go_out=paths=source_relative:. --go-grpc_out=paths=source_relative:. joblog.proto
