package metawire

// SizeHint estimates the encoded size of the request.
func (r *SubmitRequest) SizeHint() int { return 96 * len(r.Batch.Commands) }

// SizeHint estimates the encoded size of the reply.
func (r *ReadReply) SizeHint() int { return 160 * len(r.Children) }
