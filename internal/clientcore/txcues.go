package clientcore

import "context"

// UseContext makes the following calls use ctx, which is that of Transact with other cues.
func (tx *Tx) UseContext(ctx context.Context) { tx.ctx = ctx }
