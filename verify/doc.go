// Package verify holds the suites that verify the channel as a whole, through its
// API and under either engine: models, litmus tests, properties, Tokio's traces,
// stress and soak. It also tests the code in the docs, and what the library adds
// to a build. See docs/verification.md.
package verify
