package rpc

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"

	"globalfs/internal/cluster/pki"
)

// ErrUnreachable means that a call was not sent, so it had no effect.
var ErrUnreachable = errors.New("unreachable")

// ErrConnectionLost means that a call may or may not have run.
var ErrConnectionLost = errors.New("connection lost")

// ErrUntrusted means that one side does not accept the other's certificate. Trying again will not help.
var ErrUntrusted = errors.New("a certificate was refused")

// explainHandshake says what TLS's errors mean here. Of the other side's reason, only the name of an alert arrives.
func explainHandshake(err error) error {
	var why string
	if alert, ok := errors.AsType[*net.OpError](err); ok && alert.Op == "remote error" {
		why = map[string]string{
			"tls: certificate required":          "the other side wants one, and none was shown",
			"tls: unknown certificate authority": "this side's is not from the other's CA; use this cluster's credentials",
			"tls: expired certificate":           `this side's has expired; run "globalfs cert renew"`,
			"tls: bad certificate":               "this side's has been revoked, or is not valid there; ask for a new one",
		}[alert.Err.Error()]
	} else if _, stranger := errors.AsType[x509.UnknownAuthorityError](err); stranger {
		why = "the other side's is not from this side's CA; use the credentials of the cluster that the addresses lead to"
	} else if _, invalid := errors.AsType[*tls.CertificateVerificationError](err); invalid || errors.Is(err, pki.ErrRevoked) {
		why = err.Error()
	}
	if why == "" {
		return fmt.Errorf("handshake: %w", err)
	}
	return fmt.Errorf("%w: %s", ErrUntrusted, why)
}

// Code classifies a failure that a server reports.
type Code byte

// The numbers are part of the protocol.
const (
	CodeInternal    Code = 1
	CodeInvalid     Code = 2 // the request is wrong, and no server would take it
	CodeDenied      Code = 3
	CodeUnavailable Code = 4 // another server, or this one later, may take it
	CodeNoSpace     Code = 5
	CodeLacking     Code = 6 // the request needs blocks that are not there
)

// Error is a failure that a server reports.
type Error struct {
	Code    Code
	Message string
}

func (e *Error) Error() string { return e.Message }

// Errorf makes the error that a handler returns to send a code other than CodeInternal.
func Errorf(code Code, format string, args ...any) error {
	return &Error{Code: code, Message: fmt.Sprintf(format, args...)}
}

// CodeOf returns the code that a server gave, or 0 if err is not a server's answer.
func CodeOf(err error) Code {
	if failure, ok := errors.AsType[*Error](err); ok {
		return failure.Code
	}
	return 0
}

func failureFrame(call uint64, err error) []byte {
	code := max(CodeOf(err), CodeInternal)
	return header{kind: kindFailure, call: call}.withBytes(append([]byte{byte(code)}, err.Error()...))
}

func parseFailure(body []byte) error {
	if len(body) == 0 {
		return Errorf(CodeInternal, "a failure without a cause")
	}
	return &Error{Code: Code(body[0]), Message: string(body[1:])}
}
