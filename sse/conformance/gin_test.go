// The tag is gin's own. Without it gin brings in a codec that takes longer to compile
// and to lint than all the rest of this module.

//go:build nomsgpack

package conformance

import (
	"io"
	"net/http"

	"github.com/gin-contrib/gzip"
	"github.com/gin-gonic/gin"
)

func init() {
	gin.SetMode(gin.ReleaseMode)
	stacks["gin"] = func(h http.Handler, logs io.Writer) http.Handler {
		router := gin.New()
		router.Use(gin.LoggerWithWriter(logs), gzip.Gzip(gzip.DefaultCompression))
		router.GET("/", func(c *gin.Context) { h.ServeHTTP(c.Writer, c.Request) })
		return router
	}
}
