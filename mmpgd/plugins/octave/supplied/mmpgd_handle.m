function f = mmpgd_handle(f, varargin)
% Return a handle that mends the calls of a function, if it needs that. The further arguments are the user's own names.
mmpgd_name = f;
if is_function_handle(f)
    mmpgd_name = func2str(f);
end
if ischar(mmpgd_name) && isfield(mmpgd_forms(), mmpgd_name) && ~any(strcmp(mmpgd_name, varargin))
    f = @(varargin) mmpgd_call(mmpgd_name, varargin{:});
end
end
