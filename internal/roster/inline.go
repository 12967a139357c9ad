package roster

import _ "sync/atomic" // so that its methods inline; see inline.go in package broadcast
