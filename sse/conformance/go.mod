module github.com/broadcast/broadcast/sse/conformance

go 1.26.0

require (
	github.com/gorilla/handlers v1.5.2
	github.com/klauspost/compress v1.20.5
	github.com/broadcast/broadcast v0.0.0
	github.com/tmaxmax/go-sse v0.12.0
)

require (
	github.com/felixge/httpsnoop v1.0.3 // indirect
	github.com/google/go-cmp v0.7.0 // indirect
)

replace github.com/broadcast/broadcast => ../../
