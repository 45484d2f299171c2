package rpc

import (
	"bytes"
	"slices"
	"testing"
)

func FuzzFrames(f *testing.F) {
	f.Add(slices.Concat(header{kind: kindCall, method: 301, call: 1}.withBytes([]byte("body")), failureFrame(1, Errorf(CodeDenied, "no")), header{kind: kindPing}.withBytes(nil)))
	f.Fuzz(func(t *testing.T, data []byte) {
		var raw [headerSize]byte
		var again []byte
		for in := bytes.NewReader(data); ; {
			h, size, err := readHeader(in, &raw)
			if err != nil {
				break
			}
			body, err := readBody(in, size, h.call%2 == 1)
			if err != nil {
				break
			}
			if again = append(again, h.withBytes(body)...); h.kind == kindFailure && parseFailure(body) == nil {
				t.Errorf("the failure %q is no error", body)
			}
		}
		if !bytes.HasPrefix(data, again) {
			t.Errorf("%q was read as %q", data, again)
		}
	})
}
