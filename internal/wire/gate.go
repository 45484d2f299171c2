package wire

import (
	"context"
	"fmt"

	"github.com/apache/thrift/lib/go/thrift"

	"globalfs/internal/cluster/format"
)

// The fields that came with format version N, in what is logged or stored, have the ids from N hundred on.
const idsPerVersion = 100

// LaterFieldError means that a message has a field which its format version lacks.
type LaterFieldError struct {
	Field string
	Since format.Version
}

func (e *LaterFieldError) Error() string {
	return fmt.Sprintf("the field %s needs format version %d", e.Field, e.Since)
}

// AppendAs is Append for those who know only a certain format version. It fails with a *LaterFieldError.
func AppendAs(version format.Version, dst []byte, m Message) ([]byte, error) {
	if version >= format.Newest {
		return Append(dst, m)
	}
	c := codecs.Get().(*codec)
	return c.encode(dst, m, &gate{codec: c, version: version})
}

type gate struct {
	*codec
	version format.Version
}

func (g *gate) WriteFieldBegin(ctx context.Context, name string, kind thrift.TType, id int16) error {
	if since := format.Version(id / idsPerVersion); since > g.version {
		return thrift.WrapTException(&LaterFieldError{Field: name, Since: since}) // generated code keeps no other cause
	}
	return g.codec.WriteFieldBegin(ctx, name, kind, id)
}
