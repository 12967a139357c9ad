package broadcast

import _ "sync/atomic" // for the bodies of its methods

// Generic code is compiled in the package that instantiates it, which can inline
// only those functions whose bodies its direct imports carry. An instantiation
// here makes this package carry the ones that the engines need. Without it, each
// atomic load is a function call in a program that does not import sync/atomic.
var _ = Channel[struct{}]
